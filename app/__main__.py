from mixgram.cli import main

main()
