sources += files('alarm_record.c', 'alarms.c', 'event_log.c')
