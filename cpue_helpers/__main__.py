from cpue_helpers.cli import app

app(prog_name="cpue")
