"""Before and after: how sure a run's figures are, and whether they differ from an earlier run's."""
