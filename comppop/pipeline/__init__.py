"""Run a build: read, reconcile, split by area, dispatch and assemble."""
