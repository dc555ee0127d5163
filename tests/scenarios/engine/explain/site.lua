site { timezone = "Europe/Amsterdam", ride_through = "30s" }

device "solar" { driver = "dingo", tcp = "solar.example:502" }
device "io" { driver = "relay_board", tcp = "io.example:502" }

rule "pump" {
  run = function()
    explain "The tank is watched."
    if off_delay("run on", tags.io.input1, "10m") then
      demand("io.relay1", true)
      explain("The pump fills it.", { state = "pumping", active = true, ends = "run on" })
    end
  end,
}

rule "careful" {
  run = function() explain(("The bank is at %g %%."):format(tags.solar.soc)) end,
  lost = function() explain "The bank cannot be read." end,
}

rule "now and then" {
  run = function()
    if tags.io.input2 then
      explain("It waits for Saturday.", { ends = "sat 10:00-12:00" })
    elseif tags.io.input3 then
      explain("It waits for noon.", { ends = 1767610800 })
    elseif tags.io.input4 then
      explain("a\nb\27[2J <i>%s</i> \255" .. ("é"):rep(1000), { state = ("x"):rep(100) })
      explain "More."
    elseif tags.io.input5 then
      explain("It waits.", { ends = "no such thing" })
    end
  end,
}
