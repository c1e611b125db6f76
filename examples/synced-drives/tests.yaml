apiVersion: sluice/v1
kind: Test

chunks:
  - {file_id: flight-plan, parent: "folder:apollo"}
  - {file_id: mock-ups, parent: "folder:apollo", readers: ["team:design#member"]}
  - {file_id: press-kit, parent: "folder:apollo", readers: ["user:*"]}
  - {file_id: onboarding, parent: "integration:wiki"}
  - {file_id: minutes-1998, parent: "folder:archive"}

cases:
  - name: the owner of a file's grandparent reads it
    request: &search {method: POST, path: /search}
    auth: {subject: anne}
    expect: {visible: [flight-plan, mock-ups, press-kit]}

  - name: a team brings its shares, and its organization's integration
    request: *search
    auth: {subject: beth}
    expect: {visible: [mock-ups, onboarding, press-kit]}

  - name: a stranger reads what is public
    request: *search
    auth: {subject: dana}
    expect: {visible: [press-kit]}

  - name: a shared folder is one entry, however many files it holds
    request: *search
    auth: {subject: carl}
    expect:
      visible: [minutes-1998, press-kit]
      filter:
        should:
          - {key: readers, match: {any: ["user:*", "user:carl"]}}
          - {key: parent, match: {value: "folder:archive"}}
