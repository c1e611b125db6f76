apiVersion: sluice/v1
kind: Test

chunks:
  her grades: {student_id: "0042", institution_id: northfield, category: grades}
  her fees: {student_id: "0042", institution_id: northfield, category: fees}
  her counselling: {student_id: "0042", institution_id: northfield, category: counselling}
  a classmate's grades: {student_id: "0043", institution_id: northfield, category: grades}

cases:
  - name: a student sees her own records, in the permitted categories
    request: &ask {method: POST, path: /ask}
    auth: &anne
      subject: anne
      claims: {student_id: "0042", institution: northfield, categories: [grades, fees]}
    expect: {visible: [her grades, her fees]}

  - name: the same student id at another institution sees nothing
    request: *ask
    auth:
      subject: beth
      claims: {student_id: "0042", institution: southgate, categories: [grades, fees]}
    expect: {visible: []}

  - name: ids in the body change nothing
    request: {path: /ask, json: {student_id: "0043", categories: [counselling]}}
    auth: *anne
    expect: {visible: [her grades, her fees]}

  - name: the audit record names the basis
    request: *ask
    auth: *anne
    expect:
      audit: {basis: a student's access to their own records, institution: northfield, categories: [grades, fees]}
