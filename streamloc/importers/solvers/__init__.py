"""Scripts that each run one solver on ./model.inp and write ./result.json."""
