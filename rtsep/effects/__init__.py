"""Effects and plugins, for files, Python and the stage alike. Nothing here knows of a host.

    description     a preset's effects as plain data
    loading         one of those -> a pedalboard object and its parameters (`built_in`, `plugins`)
    unit            that object as a stream whose knobs never click (`instances`, `gate`)
    chains          all of a preset's units, in series and in parallel
    rack            those chains around the faders
    handover        from one preset's rack to the next

`remote` runs a unit in another process, in which `server` answers.
"""
