# The studies of docs/findings.md. Each is a few Hydra sweeps into an MLflow experiment of its
# own name. Finished runs are skipped, so an interrupted study goes on where it stopped.
# ARGS goes to every sweep: make study-plans ARGS=resume=false

STUDIES := exponents plans elements support active-sets work-precision reciprocal
.PHONY: run studies reproduce reproduce-quick expected expected-quick study-quick $(STUDIES:%=study-%)

# No result may depend on the speed of the machine, so the time budget is out of reach.
LOGGED = tracking.experiment=$(@:study-%=%) budget.seconds=86400 $(ARGS)
# A plan that misses its tolerance is a finding, so exit code 3 stops no study. The expected
# values hold how many runs count, and how many miss.
SWEEP = sh -c '"$$@" || [ $$? = 3 ]' sweep $(MDFEM) -m $(LOGGED)
PLANS = $(MDFEM) plan -m --log $(LOGGED)
EXPECTED = $(PYTHON) -m experiments.expected

PLANNED := method=mdfem,single_level
ADAPTIVE := method=adaptive_mdfem,adaptive_single_level,multilevel
# One replication is the algorithm that the paper costs. Seeds take the place of more.
SHIFTED := cubature=shifted cubature.replications=1

# $(call decades,2,5) is epsilon=1e-2,1e-3,1e-4,1e-5, and $(call decades,2,2,6) takes steps of 2.
comma := ,
decades = epsilon=$(subst $() ,$(comma),$(patsubst %,1e-%,$(shell seq $(1) $(2) $(3))))

run: install
	$(MDFEM) -m problem=hat_1d_sparse $(PLANNED) $(call decades,3,8) tracking.experiment=quickstart $(ARGS)
	$(MDFEM) report --experiment quickstart --out report/quickstart

studies: $(STUDIES:%=study-%)
	$(MDFEM) report $(STUDIES:%=--experiment %) --out report/studies

reproduce: studies
	$(EXPECTED) check report/studies experiments/expected/studies.csv

reproduce-quick: study-quick
	$(EXPECTED) check report/quick experiments/expected/quick.csv

# After a deliberate change to a method: accept its results, and redraw the figure in the docs.
expected: expected-quick studies
	$(EXPECTED) write report/studies experiments/expected/studies.csv
	$(PYTHON) -m experiments.headline docs/headline.png

expected-quick: study-quick
	$(EXPECTED) write report/quick experiments/expected/quick.csv

# Both planned methods on both sides of the boundary p* = 1/3 - 2d'/(3 tau), with both rules.
study-exponents: install
	$(SWEEP) problem=hat_1d_sparse $(PLANNED) cubature=interlaced $(call decades,2,10)
	$(SWEEP) problem=sine_1d_sparse $(PLANNED) cubature=interlaced epsilon=1e-1,3e-2,1e-2,3e-3,1e-3,3e-4,1e-4,3e-5,1e-5
	$(SWEEP) problem=hat_1d_sparse $(PLANNED) $(SHIFTED) seed=0,1,2,3 $(call decades,1,4)
	$(SWEEP) problem=sine_1d_sparse $(PLANNED) $(SHIFTED) seed=0,1,2,3 fem=p1 theory.p_star=0.45 epsilon=3e-1,1e-1,3e-2,1e-2,3e-3

# Plans alone, far below double precision. The last field is made to favour the MDFEM.
study-plans: install
	$(PLANS) problem=hat_1d_sparse $(PLANNED) $(call decades,10,20,290)
	$(PLANS) problem=sine_1d_sparse $(PLANNED) cubature=interlaced $(call decades,10,20,150)
	$(PLANS) problem=sine_1d_sparse $(PLANNED) $(SHIFTED) fem=p1 theory.p_star=0.45 $(call decades,10,20,170)
	$(PLANS) problem=sine_1d field.amplitude=2e-4 field.decay=15 $(PLANNED) fem=p4 theory.p_star=0.1 'theory.weights=0.01*j^-13' $(call decades,10,20,290)

# Element orders by cubature rules. In 2D, an adaptive run serves as the reference.
SQUARE := problem=cosine_2d_fast field.amplitude=0.05 field.decay=8
RULES := method=mdfem cubature=interlaced,gauss,shifted cubature.replications=1
study-elements: install
	$(SWEEP) problem=hat_1d_sparse $(RULES) fem=p1,p2,p3,p4 $(call decades,0,3)
	$(SWEEP) $(SQUARE) $(RULES) fem=p1 epsilon=1,3e-1,1e-1,3e-2
	$(SWEEP) $(SQUARE) method=mdfem $(SHIFTED) fem=p2,p3 epsilon=1,3e-1,1e-1,3e-2,1e-2
	$(SWEEP) $(SQUARE) method=mdfem cubature=interlaced,gauss cubature.replications=1 fem=p2,p3 epsilon=1e-1,1e-2,3e-3,1e-3,3e-4
	$(SWEEP) $(SQUARE) method=adaptive_mdfem epsilon=1e-9

# Hats and sines whose j-th mode has about the same height, 0.08 j^-5.
EQUAL_DECAY := problem=hat_1d,sine_1d field.amplitude=0.08 field.decay=5
study-support: install
	$(SWEEP) $(EQUAL_DECAY) $(PLANNED) epsilon=1e-1,3e-2,1e-2,3e-3,1e-3,3e-4,1e-4
	$(SWEEP) $(EQUAL_DECAY) method=adaptive_mdfem $(call decades,4,2,14)

# Gauss rules compute the terms accurately enough to set them against their bounds.
study-active-sets: install
	$(SWEEP) problem=hat_1d_sparse,sine_1d_sparse method=mdfem cubature=gauss theory.active_set=paper,minimal $(call decades,1,5)

# All five methods on the same elements where the modes are sparse, the planned ones with the
# paper's rule and with Gauss rules; then the three adaptive ones where they are not.
SPARSE := problem=sine_1d_sparse,hat_1d_sparse fem=p4
study-work-precision: install
	$(SWEEP) $(SPARSE) method=mdfem cubature=interlaced,gauss $(call decades,0,4)
	$(SWEEP) $(SPARSE) method=single_level cubature=interlaced,gauss $(call decades,1,9)
	$(SWEEP) $(SPARSE) $(ADAPTIVE) $(call decades,5,12)
	$(SWEEP) problem=sine_1d,cosine_2d_slow $(ADAPTIVE) $(call decades,3,7)

# The general MDM, on an integrand with no PDE, against its exponent 1/lambda.
study-reciprocal: install
	$(SWEEP) problem=reciprocal method=mdfem cubature=gauss,interlaced epsilon=1e-1,3e-2,1e-2,3e-3,1e-3,3e-4,1e-4
	$(SWEEP) problem=reciprocal method=adaptive_mdfem $(call decades,3,11)
	$(PLANS) problem=reciprocal method=mdfem cubature=interlaced $(call decades,5,10,95)

# A part of the above that CI can afford.
study-quick: install
	$(SWEEP) problem=hat_1d_sparse,sine_1d_sparse $(PLANNED) $(call decades,1,3)
	$(SWEEP) problem=sine_1d $(ADAPTIVE) $(call decades,3,6)
	$(SWEEP) problem=reciprocal method=mdfem $(call decades,1,3)
	$(PLANS) problem=hat_1d_sparse $(PLANNED) $(call decades,10,30,100)
	$(MDFEM) report --experiment quick --out report/quick
