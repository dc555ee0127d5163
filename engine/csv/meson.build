sources += files('csv.c', 'csv_number.c')
