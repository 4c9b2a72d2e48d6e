from rackstore.cli.main import run

run()
