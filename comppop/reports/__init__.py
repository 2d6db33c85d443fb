"""Reports, maps and plots of a build, a simulation or a crime study."""
