/** `unpack` takes a few thousand values at most. */
const GROUPS_PER_STEP = 256;

/**
 * A mark hides the entries of its tags, and keeps them from being stored, while a write to a database
 * commits. It changes no tag's field, so the entries are valid again when it ends.
 *
 *   marks        absent if there is no mark. The first line is a time before which no mark lapses.
 *                Each other line is a mark: when it lapses, its id, and its groups followed by `#`
 *
 * It is text, so that the script finds a group with one search, and the MGET fast path can read it. A mark that
 * has lapsed goes on hiding its entries until an operation other than a hit invalidates its groups.
 */
export const MARKS = /* lua */ `
local function readMarks()
  local all, start = {}, marks and marks:find('\\n', 1, true)
  while start and start < #marks do
    local _, last, lapsesAt, id = marks:find('^(%d+) (%S+) ', start + 1)
    start = marks:find('\\n', last, true)
    all[id] = { lapsesAt = tonumber(lapsesAt), groups = marks:sub(last + 1, start - 2) }
  end
  return all
end

local function keepMarks(all)
  local lines, earliest = { '' }, math.huge
  for id, mark in pairs(all) do
    lines[#lines + 1] = string.format('%d ', mark.lapsesAt) .. id .. ' ' .. mark.groups .. '#\\n'
    earliest = math.min(earliest, mark.lapsesAt)
  end
  if #lines > 1 then lines[1] = string.format('%d\\n', earliest) end
  marks, markedGroups = #lines > 1 and table.concat(lines), nil
  if marks then call('HSET', STATE, 'marks', marks) else call('HDEL', STATE, 'marks') end
end

-- Takes the groups of several marks as one text, and lists each once.
local function distinctGroups(text)
  local groups, seen = {}, {}
  for group in text:gmatch('#[^#]*') do
    if not seen[group] then groups[#groups + 1], seen[group] = group, true end
  end
  return groups
end

local function invalidateLapsedMarks()
  if tonumber(marks:match('^%d+')) > now or not pcall(overrideMemoryLimit) then return end
  local all, lapsed = readMarks(), {}
  for id, mark in pairs(all) do
    if mark.lapsesAt <= now then lapsed[#lapsed + 1], all[id] = mark.groups, nil end
  end
  local groups = distinctGroups(table.concat(lapsed))
  for first = 1, #groups, ${GROUPS_PER_STEP} do
    invalidateGroups({ unpack(groups, first, math.min(first + ${GROUPS_PER_STEP - 1}, #groups)) })
  end
  log(groups)
  keepMarks(all)
end

if marks then invalidateLapsedMarks() end

-- A new mark changes the shard's version, so that MGET looks at the marks, and members drop their
-- copies as they do for an invalidation. A mark that stands already only gets a new life.
function operations.mark()
  overrideMemoryLimit()
  local all, added = readMarks(), {}
  for _, mark in ipairs(input.marks) do
    if not all[mark.id] or all[mark.id].groups ~= mark.groups then push(added, mark.groups) end
    all[mark.id] = { lapsesAt = math.ceil(now + mark.life), groups = mark.groups }
  end
  keepMarks(all)
  if #added > 0 then
    sequence = sequence + 1
    changeVersion({})
    if watched then log(distinctGroups(table.concat(added))) end
  end
  return { pendingAcks() }
end

-- It takes the input of an invalidation, which may have no groups, and the ids of the marks.
function operations.unmark()
  local results = { { 0, 0, 0 } }
  if #input.groups > 0 then results = operations.invalidate() else overrideMemoryLimit() end
  local all = readMarks()
  for _, id in ipairs(input.ids) do all[id] = nil end
  keepMarks(all)
  return results
end
`;
