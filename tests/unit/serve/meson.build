subdir('http')
subdir('mqtt')
