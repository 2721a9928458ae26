"""Long random runs that look for faults. docs/design/campaign.md explains them."""
