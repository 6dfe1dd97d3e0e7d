from gridward.cli import main

main()
