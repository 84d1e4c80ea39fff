from torchsc.cli import main

main(prog_name="torchsc")
