apiVersion: sluice/v1
kind: Test

chunks:
  - {id: sunset, author: erin, audience: public}
  - {id: new-job, author: erin, audience: close-friends}
  - {id: diary, author: finn, audience: close-friends}
  - {id: crag-trip, author: erin, audience: groups, groups: [climbers, hikers]}

cases:
  - name: a close friend who is in a group has all three branches
    request: &feed {path: /feed}
    auth: {subject: anne}
    expect:
      visible: [sunset, new-job, crag-trip]
      filter:
        op: or
        of:
          - &friends
            op: and
            of:
              - {op: in, field: author, values: [erin]}
              - {op: in, field: audience, values: [close-friends]}
          - op: and
            of:
              - {op: overlaps, field: groups, values: [climbers]}
              - {op: in, field: audience, values: [groups]}
          - &public {op: in, field: audience, values: [public]}

  - name: without a group, that branch is folded away
    request: *feed
    auth: {subject: beth}
    expect:
      visible: [sunset, new-job]
      filter: {op: or, of: [*friends, *public]}

  - name: a stranger is left with one test
    request: *feed
    auth: {subject: carl}
    expect: {visible: [sunset], filter: *public}
