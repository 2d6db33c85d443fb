"""Our own folders, in and out: populations, results, and the rule on what an output may replace."""
