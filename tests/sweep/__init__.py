"""The sweep of single failures. docs/design/campaign.md describes it."""
