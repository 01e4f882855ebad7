name: Bug report
description: A wrong answer, a call that is not cached, an error, or something slow
labels: [bug]
body:
  - type: textarea
    id: problem
    attributes:
      label: What happened, and what did you expect?
    validations:
      required: true
  - type: textarea
    id: code
    attributes:
      label: The code
      description: The options of `CacheModule`, and the cached method or route. Leave out passwords.
      render: ts
    validations:
      required: true
  - type: textarea
    id: log
    attributes:
      label: What the log shows
      description: 'Every line marked `[Cache]`, from the start of the application on. `debug: true` adds each hit and miss.'
      render: text
    validations:
      required: true
  - type: textarea
    id: inspector
    attributes:
      label: What the inspector shows
      description: Its findings and figures for this cache, or else the result of `cacheService.stats()`.
  - type: textarea
    id: versions
    attributes:
      label: Versions
      description: Of nestjs-cached, Nest and Node, and of the HTTP adapter, store, ORM and database that are involved.
    validations:
      required: true
