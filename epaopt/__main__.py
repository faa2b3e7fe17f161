from epaopt.cli import main

main()
