package web

const LostFor = lostFor

// SceneAt lets tests choose the time.
var SceneAt = (*Stage).scene
