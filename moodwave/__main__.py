from moodwave.cli import main

main()
