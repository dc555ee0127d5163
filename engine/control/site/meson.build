sources += files('alarm_groups.c', 'flow.c', 'labels.c', 'power.c', 'site.c')
