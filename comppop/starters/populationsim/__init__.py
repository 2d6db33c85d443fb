"""Turn a PopulationSim project into a spec."""
