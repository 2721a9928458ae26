"""Long random runs that look for faults. docs/design/campaign.md explains the fault campaign."""
