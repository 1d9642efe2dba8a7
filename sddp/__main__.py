from sddp.cli import main

main()
