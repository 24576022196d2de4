"""What every layer uses: argument checks, immutable objects, and the machine's resources."""
