# One fit per rank, method and seed, each a Make target. A Makefile sets DATA and RANKS, perhaps
# METHODS, SEEDS, FLAGS, TRUTH, OUT and THREADS, and then has: include $(shell kltf rules)

# The command that was installed with this file, which need not be on the PATH.
batch_installed := $(wildcard $(dir $(lastword $(MAKEFILE_LIST)))../../../../../../bin/kltf)
KLTF ?= $(or $(abspath $(batch_installed)),kltf)

batch_quote = '$(subst ','\'',$1)'

.PHONY: batch batch-runs batch-always

batch: batch-runs ## fit DATA= at all RANKS=, METHODS= and SEEDS=, and print one table
	@$(KLTF) recipe table $(batch_out) --truth=$(call batch_quote,$(TRUTH))

ifeq ($(and $(DATA),$(RANKS)),)

batch-runs:
	$(error name the data and the ranks, as in: make batch DATA=x.parquet RANKS="20 60")

else

batch_name := $(shell basename -- $(call batch_quote,$(DATA)) \
	| sed -E 's/\.(gz|bz2|xz|zst|zip)$$//; s/(.)\.[^.]*$$/\1/; s/^\./_/' | tr -c 'A-Za-z0-9_.\n-' _)
batch_out := $(patsubst %/,%,$(or $(OUT),runs/$(batch_name)))
ifneq ($(shell printf %s $(call batch_quote,$(batch_out)) | tr -d 'A-Za-z0-9_./+@,\200-\377-' | wc -c | tr -d ' '),0)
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
	@$(KLTF) recipe prepare $@ --data=$(call batch_quote,$(DATA)) \
		--flags=$(call batch_quote,$(FLAGS)) --truth=$(call batch_quote,$(TRUTH)) \
		--ranks=$(call batch_quote,$(RANKS)) --methods=$(call batch_quote,$(batch_methods)) \
		--seeds=$(call batch_quote,$(batch_seeds)) --threads=$(call batch_quote,$(THREADS))

.PRECIOUS: $(batch_out)/batch.json $(batch_out)/%/fit.json
$(batch_out)/%/fit.json: $(batch_out)/batch.json
	@exec $(KLTF) recipe fit $(@D) --data=$(call batch_quote,$(DATA)) \
		--flags=$(call batch_quote,$(FLAGS)) --threads=$(call batch_quote,$(THREADS)) --runs=$(words $(batch_fits))

# A checkpoint, and a fit ended by Ctrl-C, leave a fit.json that is not finished.
batch_unfinished := $(shell grep -ls '"status": *"interrupted"' $(batch_out)/*/fit.json)
ifneq ($(batch_unfinished),)
$(batch_unfinished): batch-always
endif

endif
