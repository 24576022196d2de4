"""Commands that build, test and serve the book."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
