"""Long random runs that look for faults. docs/reference/scenarios.md explains the fault campaign."""
