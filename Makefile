# Every target sets up what it needs in .venv. To choose the interpreter: make PYTHON=/path/to/python
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test slow lint lowest notebooks benchmarks

demo: $(VENV)/.examples
	$(BIN)/iarma-bayes example eb --out demo/eb.csv --overwrite
	$(BIN)/iarma-bayes fit demo/eb.csv --period 1.3240021 --harmonics 8 --seed 1 \
		--out demo/eb --overwrite

test: $(VENV)/.dev
	$(PYTEST) -m "not slow"

# The tests that mostly wait for compilers and other processes.
slow: $(VENV)/.dev
	$(PYTEST) -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# This checks that they run. To refresh their outputs too: make notebooks SAVE=--inplace
notebooks: $(VENV)/.examples
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute $(SAVE) --timeout 900 notebooks/*.ipynb

# The main jobs, with each dependency at the lowest version that pyproject.toml allows.
lowest: | $(BIN)/python
	$(BIN)/python -m venv .venv-lowest
	$(BIN)/python .ci/lowest.py > .venv-lowest/pins.txt
	.venv-lowest/bin/python -m pip install --quiet --requirement .venv-lowest/pins.txt .
	cd .venv-lowest && export PYTENSOR_FLAGS=base_compiledir=pytensor && \
		bin/iarma-bayes simulate --n 80 --phi 0.8 --theta 0.3 --sigma2 1 --error 0.2 --seed 1 \
			--out curve.csv --overwrite && \
		bin/iarma-bayes fit curve.csv --seed 1 --out fit --overwrite && \
		bin/iarma-bayes predict fit --grid 0 10 3 && \
		bin/iarma-bayes catalog curve.csv --workers 1 --out catalog --overwrite

# Each peer gets an environment of its own. EzTao and EzTaoX need older libraries, and PyROA does
# not declare its dependencies.
benchmarks: $(VENV)/.dev
	$(BIN)/python -m venv .venv-eztao
	.venv-eztao/bin/python -m pip install --quiet eztao emcee
	$(BIN)/python -m venv .venv-eztaox
	.venv-eztaox/bin/python -m pip install --quiet eztaox
	$(BIN)/python -m venv .venv-pyroa
	.venv-pyroa/bin/python -m pip install --quiet PyROA==3.2.2 emcee==3.1.6 numba==0.68.1 \
		astropy corner matplotlib pandas scipy tabulate tqdm
	for name in speed release kernels reading catalog selection paper calibration robustness quadrature \
			periods oscillators bands echoes moving_average regression latent; do \
		$(BIN)/python benchmarks/$$name.py || exit; done

$(BIN)/python:
	@python=$$(PYTHON="$(PYTHON)" sh .ci/find-python) && echo "Using $$python" && "$$python" -m venv $(VENV)

$(VENV)/.examples $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
