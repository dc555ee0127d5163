sources += files('flow.c', 'service.c')
services += 'dashboard'

foreach name : [
  'index.html', 'icon.svg', 'base.css', 'pages.css',
  'cards.js', 'outputs.js', 'overview.css',
  'plan_charts.js', 'plan_now.js',
  'brush.js', 'calendar.js', 'devices.css', 'history.css', 'period.js',
  'accounts.js', 'bars.js', 'energy.css', 'energy.js', 'spans.js', 'totals.js',
  'actions.js', 'alarms.js', 'api.js', 'care.js', 'cells.js', 'charts.js', 'devices.js', 'dialog.js',
  'dom.js', 'download.js', 'filters.js', 'fleet.js', 'flow.js', 'format.js', 'history.js',
  'journal.js', 'labels.js', 'live.js', 'main.js', 'overview.js', 'parts.js', 'plan.js', 'rules.js',
  'tags.js', 'trend.js', 'upkeep.js', 'webhooks.js',
]
  embedded += files('web' / name)
endforeach

if not import('fs').is_file(get_option('chart_js'))
  error('Chart.js 3 is not at @0@. Install libjs-chart.js, or set -Dchart_js=FOLDER/chart.min.js.'.format(
    get_option('chart_js'),
  ))
endif
embedded += files(get_option('chart_js'))
