from driftbell.cli.main import main

main()
