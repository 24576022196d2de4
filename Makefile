# Each target is `python -m tools TARGET`, which first creates or updates .venv.
# Without make, as on Windows, type that command instead.
PYTHON ?= python3

.PHONY: help book pdf test quick nudged lab references preview assignments grade clean
.NOTPARALLEL:

help:
	@$(PYTHON) -m tools --help

book pdf test quick nudged lab assignments clean:
	@$(PYTHON) -m tools $@

references preview:
	@$(PYTHON) -m tools $@ $(CHAPTER)

grade:
	@$(PYTHON) -m tools $@ $(if $(FOLDER),"$(FOLDER)") $(if $(ROSTER),--roster "$(ROSTER)")
