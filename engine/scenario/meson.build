sources += files('play.c', 'scenario.c', 'scenario_calls.c', 'stand_ins.c', 'supply.c')
