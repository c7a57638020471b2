"""`python -m kltf`."""

from kltf.cli.app import program

if __name__ == "__main__":
    program()
