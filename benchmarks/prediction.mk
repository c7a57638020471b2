.PHONY: bench-predict

bench-predict: | $(READY) ## measure predict on real data, and select on planted ranks (docs/answers.md)
	@$(PYTHON) -m benchmarks.prediction $(call option,--parts,PARTS) $(call option,--problems,PROBLEMS)
