# The site's sidebar. A page that is missing here fails the build.
root: README
subtrees:
  - caption: Start here
    entries:
      - file: docs/concepts
      - file: docs/glossary
      - file: docs/results
  - caption: Tutorials
    entries:
      - file: docs/tutorials/train-an-adversary
      - file: docs/tutorials/test-your-policy
      - file: docs/tutorials/write-a-mechanism
  - caption: How-to guides
    entries:
      - file: docs/guides/attack
      - file: docs/guides/policies
      - file: docs/guides/defend
      - file: docs/guides/mechanisms
      - file: docs/guides/pipelines
      - file: docs/guides/benchmark
      - file: docs/guides/equilibrium
      - file: docs/guides/sweeps
      - file: docs/guides/logs
  - caption: Reference
    entries:
      - file: docs/reference/rules
      - file: docs/reference/scenarios
      - file: docs/reference/environment
      - file: docs/reference/policies
      - file: docs/reference/mechanisms
      - file: docs/reference/commands
      - file: docs/reference/reports
      - file: docs/reference/log-formats
      - file: docs/reference/api
        entries:
          - file: docs/reference/api/pseudomarket_env
          - file: docs/reference/api/agents
          - file: docs/reference/api/training
  - caption: Methods
    entries:
      - file: docs/methods/worst-case
      - file: docs/methods/memory
      - file: docs/methods/training
      - file: docs/methods/defenders
      - file: docs/methods/intervals
      - file: docs/methods/performance
  - caption: The project
    entries:
      - file: docs/upgrading
      - file: CONTRIBUTING
