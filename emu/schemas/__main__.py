from emu import schemas

for kind in schemas.BUILDERS:
    schemas.path(kind).write_text(schemas.dumps(kind))
