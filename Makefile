# Every target sets up what it needs. Python 3.11 or later and make are enough for `make demo`.
PYTHON ?= $(firstword $(foreach name,python3 python3.13 python3.12 python3.11,$(shell \
	$(name) -c 'import sys; sys.version_info >= (3, 11) and print(sys.executable)' 2>/dev/null)))
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --constraint constraints.txt
BENCH := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= \
	$(BIN)/pytest -n 4 --dist loadgroup --no-loadscope-reorder
export FILE

.PHONY: help demo install test slow lint kafka oidc schemas reference constraints evaluate bench soak chaos image lowest

help: ## List the targets
	@sed -n 's/^\([a-z]*\):.*## \(.*\)/make \1|\2/p' Makefile | awk -F'|' '{printf "%-18s%s\n", $$1, $$2}'

demo: install ## Run a simulated trial, or FILE=recording.edf, and serve the dashboard
	@$(BIN)/moodwave demo $(if $(FILE),"$$FILE") $(ARGS)

install: $(VENV)/.installed ## Install the `moodwave` command into .venv

test: $(VENV)/.installed-dev ## Run the tests; a skipped one says what to install
	$(PYTEST) -m "not slow" $(ARGS)

slow: $(VENV)/.installed-dev ## Run the slow tests: whole installations on Kafka and PostgreSQL, faults and fuzzing
	$(PYTEST) -m slow $(ARGS)

lint: $(VENV)/.installed-dev ## Check style, types and layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

kafka: ## Fetch Apache Kafka with Maven, for `--bus kafka`
	mvn -q -B -f deploy/kafka/pom.xml -Dkafka.libs="$${MOODWAVE_KAFKA_LIBS:-$$HOME/.cache/moodwave/kafka}"

oidc: ## Fetch an OpenID provider with npm, for the tests of signing in
	npm install --silent --no-audit --no-fund --ignore-scripts --prefix "$$HOME/.cache/moodwave/oidc" oidc-provider@8.8.1

schemas: install ## Regenerate schemas/ from the event types
	$(BIN)/python -m moodwave.contract schemas

reference: install ## Regenerate docs/reference/ from the settings, commands and metrics
	$(BIN)/python -m docs.generate

constraints: $(BIN)/uv ## Pin any new dependency
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header \
		--no-annotate pyproject.toml --output-file constraints.txt

evaluate: $(VENV)/.installed-dev ## Print the accuracy figures beside their targets and baselines
	for name in blinks identity reliability labels arousal beats sleep depresjon declines detection listeners; do \
		$(BENCH).$$name || exit 1; done

bench: $(VENV)/.installed-dev ## Reproduce the speed and load figures; use an idle machine
	for name in eeg_speed playlist_speed long_files long_analysis long_acceleration growth "load alerts" load; do \
		$(BENCH).$$name || exit 1; done

soak: $(VENV)/.installed-dev ## Watch memory for 20 minutes and 10,000 recordings
	$(BENCH).load soak $(ARGS)

chaos: $(VENV)/.installed-dev ## Break things while devices stream, and check that nothing is lost
	$(BENCH).chaos $(ARGS)

image: $(VENV)/.installed-dev ## Replay the Dockerfile in a clean Debian root and run the result; needs root
	$(BENCH).image

lowest: $(BIN)/uv ## Run tests on the lowest versions that pyproject.toml allows
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)/lowest
	$(BIN)/uv pip install --quiet --python $(VENV)/lowest --resolution lowest-direct --editable .
	$(BIN)/uv pip freeze --quiet --python $(VENV)/lowest --exclude-editable > $(VENV)/lowest/pins.txt
	$(BIN)/uv pip install --quiet --python $(VENV)/lowest --constraint $(VENV)/lowest/pins.txt --editable '.[dev]'
	$(subst $(BIN),$(VENV)/lowest/bin,$(PYTEST)) -m "not slow" $(ARGS)

$(BIN)/uv:
	@test -n "$(PYTHON)" || { echo "Moodwave needs Python 3.11 or later: make PYTHON=/path/to/it"; exit 1; }
	@echo "Setting up $(VENV) ..." >&2
	@$(PYTHON) -m venv $(VENV)
	@$(BIN)/pip install --quiet --disable-pip-version-check uv

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/uv
	@$(INSTALL) --editable .
	@$(BIN)/python -m compileall -q moodwave services gateway
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/uv
	@$(INSTALL) --editable '.[dev]'
	@$(BIN)/python -m compileall -q moodwave services gateway
	@touch $@ $(VENV)/.installed
