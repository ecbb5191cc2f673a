extends: default
rules:
  comments:
    min-spaces-from-content: 1
  document-start: disable
  line-length:
    max: 160
