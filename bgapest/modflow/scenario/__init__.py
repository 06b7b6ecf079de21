"""A forecast's scenario: another simulation on the case's grid, into which the estimate is carried."""
