# One fit per rank, method and seed, each a Make target. See docs/batch.md.

PYTHON ?= .venv/bin/python

quote = '$(subst ','\'',$1)'
# $(call option,--seeds,SEEDS) gives "--seeds 0 1 2", or nothing if SEEDS is empty.
option = $(if $(strip $($2)),$1 $(foreach word,$($2),$(call quote,$(word))))

.PHONY: batch batch-runs batch-always

batch: batch-runs ## fit DATA= at all RANKS=, METHODS= and SEEDS=, and print one table
	@$(PYTHON) -m benchmarks.batch_table $(batch_out) --truth=$(call quote,$(TRUTH))

ifeq ($(and $(DATA),$(RANKS)),)

batch-runs:
	$(error name the data and the ranks, as in: make batch DATA=x.parquet RANKS="20 60")

else

batch_name := $(shell basename -- $(call quote,$(DATA)) \
	| sed -E 's/\.(gz|bz2|xz|zst|zip)$$//; s/(.)\.[^.]*$$/\1/; s/^\./_/' | tr -c 'A-Za-z0-9_.\n-' _)
batch_out := $(patsubst %/,%,$(or $(OUT),runs/$(batch_name)))
ifneq ($(shell printf %s $(call quote,$(batch_out)) | tr -d 'A-Za-z0-9_./+@,\200-\377-' | wc -c | tr -d ' '),0)
$(error Make cannot name a target in OUT=$(OUT); choose a path without spaces or shell characters)
endif

batch_methods := $(or $(METHODS),pdnr)
batch_seeds := $(or $(SEEDS),0)
batch_fits := $(foreach rank,$(RANKS),$(foreach method,$(batch_methods),\
	$(foreach seed,$(batch_seeds),$(batch_out)/r$(rank)-$(method)-s$(seed)/fit.json)))

batch-runs: $(batch_fits)
	@:

# Checked every time, but rewritten only when the data's content has changed.
$(batch_out)/batch.json: batch-always | $(READY)
	@$(PYTHON) -m benchmarks.batch prepare $@ --data=$(call quote,$(DATA)) \
		--flags=$(call quote,$(FLAGS)) --truth=$(call quote,$(TRUTH)) \
		--ranks=$(call quote,$(RANKS)) --methods=$(call quote,$(batch_methods)) \
		--seeds=$(call quote,$(batch_seeds)) --threads=$(call quote,$(THREADS))

.PRECIOUS: $(batch_out)/batch.json $(batch_out)/%/fit.json
$(batch_out)/%/fit.json: $(batch_out)/batch.json
	@exec $(PYTHON) -m benchmarks.batch fit $(@D) --data=$(call quote,$(DATA)) \
		--flags=$(call quote,$(FLAGS)) --threads=$(call quote,$(THREADS)) --runs=$(words $(batch_fits))

# A checkpoint, and a fit ended by Ctrl-C, leave a fit.json that is not finished.
batch_unfinished := $(shell grep -ls '"status": *"interrupted"' $(batch_out)/*/fit.json)
ifneq ($(batch_unfinished),)
$(batch_unfinished): batch-always
endif

endif
