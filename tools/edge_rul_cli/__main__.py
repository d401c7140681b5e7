from edge_rul_cli.main import main

main()
