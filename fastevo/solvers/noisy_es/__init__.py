"""An evolution strategy for noisy values: CMA-ES, steered by a response surface.

- `strategy` runs the generations, measures the noise and keeps the steps above it.
- `gaussian` is the distribution of the ordered variables, and `options` that of the choices.
- `surface` fits quadratics to the evaluations nearby, and `step` moves towards their minimum.

Only the order of the values and the size of their differences are used, so outliers do no harm.
"""
