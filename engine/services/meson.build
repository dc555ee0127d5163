# Services are started, and hear of each event, in this order.
foreach folder : ['history', 'inventory', 'webhooks', 'dispatch', 'energy', 'dashboard', 'http', 'inputs', 'modbus', 'mqtt']
  subdir(folder)
endforeach
sources += files('list.c')
