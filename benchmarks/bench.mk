# Experiments and benchmarks.
# Each saves its runs under runs/ as it goes, and skips them the next time.

.PHONY: paper paper-docs robust bench bench-read bench-scale

quote = $(batch_quote)
# $(call option,--seeds,SEEDS) gives "--seeds 0 1 2", or nothing if SEEDS is empty.
option = $(if $(strip $($2)),$1 $(foreach word,$($2),$(call quote,$(word))))
out_option = $(if $(OUT),--out=$(call quote,$(OUT)))

paper: | $(READY) ## rerun the paper's experiments (docs/paper.md)
	@$(PYTHON) -m benchmarks.paper $(out_option) $(call option,--parts,PARTS) \
		$(call option,--seeds,SEEDS) $(call option,--ranks,RANKS) $(call option,--limit,LIMIT) \
		$(call option,--threads,THREADS)

paper-docs: | $(READY) ## copy the tables and plots of `make paper` into docs/paper.md
	@$(PYTHON) -m benchmarks.paper.page $(out_option)

robust: | $(READY) ## check that PDN-R and PQN-R converge from many seeds (docs/batch.md)
	@$(PYTHON) -m benchmarks.robust $(out_option) $(call option,--families,FAMILIES) \
		$(call option,--methods,METHODS) $(call option,--styles,STYLES) \
		$(call option,--seeds,SEEDS) $(call option,--ranks,RANKS) $(call option,--limit,LIMIT) \
		$(call option,--jobs,JOBS)

bench: | $(READY_BENCH) ## measure speed and quality beside the peers (docs/performance.md)
	@$(PYTHON) -m benchmarks.bench $(out_option) $(call option,--parts,PARTS) \
		$(call option,--workloads,WORKLOADS) $(call option,--seeds,SEEDS) \
		$(call option,--limit,LIMIT) $(call option,--threads,THREADS) \
		$(call option,--peers,PEERS) $(call option,--peer-seeds,PEER_SEEDS) \
		$(call option,--cap,CAP) $(if $(SPARTEN),--sparten=$(call quote,$(SPARTEN)))

bench-read: | $(READY) ## time the text reader beside PyArrow (docs/files.md)
	@$(PYTHON) -m benchmarks.reading $(call option,--millions,MILLIONS)

bench-scale: | $(READY_BENCH) ## measure large tensors and a cluster (docs/scale.md)
	@$(PYTHON) -m benchmarks.scale $(call option,--parts,PARTS)
