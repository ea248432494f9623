from cuts import Cut

CUTS = [
    Cut("adaptive rates", "fixed rates", {"adaptive_rates": False}),
    Cut("pre-selection", "children always replace", {"preselection": False}),
    Cut("the memory", "none", {"memory": 0}),
    Cut("elimination", "none", {"radius": 0}),
]
