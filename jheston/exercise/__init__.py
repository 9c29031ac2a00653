"""Early exercise: a rule is fitted on paths of its own, and the engine then prices it on fresh ones."""
