-- The seconds in "2h30m".
return function(time)
  return type(time) == "number" and time or 3600 * (time:match "(%d+)h" or 0) + 60 * (time:match "(%d+)m" or 0)
end
