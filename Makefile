# tasks.py holds the commands, so that they also work where there is no make.
PYTHON ?= python3
TASKS := book chapter test check lint bench notebooks handouts pdf slides exam mark clean outputs chromium venv
VARIABLES := JOBS DEVICE NAME ARGS SEEDS

.PHONY: $(TASKS) .venv/.ready
.NOTPARALLEL:

$(TASKS):
	@$(PYTHON) tasks.py $@ $(foreach x,$(VARIABLES),$(if $($(x)),'$(x)=$(subst ','\'',$($(x)))'))

.venv/.ready: venv
