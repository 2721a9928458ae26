from tests.campaign.runner import main

main()
