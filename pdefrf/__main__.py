from pdefrf.cli import main

main()
