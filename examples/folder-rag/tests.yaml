apiVersion: sluice/v1
kind: Test

chunks: [{doc_id: roadmap}, {doc_id: pricing}, {doc_id: launch-plan}]

cases:
  - name: the folder's owner finds all three
    request: &search {method: POST, path: /search}
    auth: {subject: anne}
    expect: {visible: [roadmap, pricing, launch-plan]}

  - name: so does its viewer
    request: *search
    auth: {subject: beth}
    expect: {visible: [roadmap, pricing, launch-plan]}

  - name: one shared document is all that carl finds
    request: *search
    auth: {subject: carl}
    expect:
      visible: [roadmap]
      filter: {must: [{key: doc_id, match: {value: roadmap}}]}

  - name: a stranger may search, and finds nothing
    request: *search
    auth: {subject: dana}
    expect: {allowed: true, kind: none, visible: []}
