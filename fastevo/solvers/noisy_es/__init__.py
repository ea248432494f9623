"""An evolution strategy for noisy values: CMA-ES, steered by a response surface.

- `restarts` shares the budget between runs.
- `strategy` runs the generations, and `floor` tells it when its steps have shrunk to the noise.
- `gaussian` is the distribution of the ordered variables, and `options` that of the choices.
- `guide` steers the distribution: `surface` fits a quadratic to the evaluations nearby, `limits`
  does so for the constraints, and `step` finds the way to the minimum.

Only the order of the values and the size of their differences are used, so outliers do no harm.
"""
